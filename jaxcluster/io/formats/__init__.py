"""One module for each format of table. They find a file's columns, and leave their meaning to the readers."""
