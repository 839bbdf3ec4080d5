"""The result, its files and pictures, and progress reports."""
