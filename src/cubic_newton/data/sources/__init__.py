"""Where data comes from: a mirror, a download, the cache, or the built-in sets and their files."""
