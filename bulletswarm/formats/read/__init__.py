"""Readers of formation files, and of the text, documents and arrays that others read too."""
