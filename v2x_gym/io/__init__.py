"""Text, tables and documents, read as people and their programs save them."""
