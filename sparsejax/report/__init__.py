"""Tables, plots and the HTML pages."""
