"""What users hand in and get back: arrays of any library, tables, names and files."""
