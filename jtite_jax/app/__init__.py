"""A page in the browser, on Shiny. It only calls the public functions, and shows their blocks."""
