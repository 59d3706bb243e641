"""aptjax."""
