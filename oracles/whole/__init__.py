"""A problem with blocks as one `Mip`: how it is built, restricted and written."""
