"""Write a box's recordings and results in the formats that other systems take."""
