"""What only the earlier editions of the adaptive model need."""
