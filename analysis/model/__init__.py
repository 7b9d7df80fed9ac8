"""What an array should give: one sky and one model of its power, in numpy alone so that the daemon can use them."""
