"""Statistical tests on arrays: for change, for triangles, and between groups. No labels and no files."""
