"""The batched search for the best optimum. It knows no family and no method by name."""
