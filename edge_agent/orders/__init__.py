"""How a corridor's cabinets move their plans together, or not at all. docs/explanation/orders.md has the reasoning."""
