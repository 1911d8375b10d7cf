"""The law of the factor that tranche quotes imply, and how far it leaves other prices free."""
