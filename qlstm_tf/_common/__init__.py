"""Small helpers that several packages share. They import nothing of those packages."""
