"""Reading results: the views as rows and DataFrames, and the tables derived from them."""
