"""Results for people: the terminal, HTML, Markdown, tables and charts."""
