"""Read recordings as historians and spreadsheets write them."""
