"""The plots that `aptjax.plots` lists, and the estimates that they hold a fit against."""
