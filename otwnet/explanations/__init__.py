"""Why a series got its answer: the mathematics, without the drawing."""
