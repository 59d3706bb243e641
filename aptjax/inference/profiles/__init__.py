"""Profile likelihoods. Each point of a profile is an ordinary problem, solved by a whole search."""
