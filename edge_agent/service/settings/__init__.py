"""Which site file and model are in force, and how a reload or a push changes them."""
