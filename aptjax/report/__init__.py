"""Tables and plots of results. `export` writes any table; `aptjax.plots` draws."""
