"""Readers of users' files. `load_data` recognises the kind of file and calls one of them."""
