"""From a vehicle's view and its orders to the acceleration that it asks for."""
