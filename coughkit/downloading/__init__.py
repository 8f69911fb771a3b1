"""`coughkit download`: fetching a public data set, and unpacking it."""
