"""Ways to start, and mostly to finish, a two-class fit on data of a special shape."""
