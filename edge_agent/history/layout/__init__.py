"""The first step of reading a file: what each of its columns is."""
