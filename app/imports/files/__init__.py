"""Reading bars from files as people have them."""
