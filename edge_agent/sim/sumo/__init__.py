"""The site in Eclipse SUMO: its junction, a day's vehicles, and SUMO's NEMA controller running our plans."""
