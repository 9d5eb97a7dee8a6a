"""What cod add to an age-structured stock: their meal, their cannibalism and their growth."""
