"""report.html: `recorder` watches a replay, and `page` turns what it kept into one file."""
