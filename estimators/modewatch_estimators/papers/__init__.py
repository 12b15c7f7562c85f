"""The five published observers, and the look-back fit that three of them share."""
