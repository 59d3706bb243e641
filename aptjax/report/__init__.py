"""Tables and plots of results. `export` writes any table; `plots` draws."""
