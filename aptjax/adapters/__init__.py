"""aptjax distributions in the terms of other libraries, which are imported only when used."""
