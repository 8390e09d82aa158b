"""Collaborative perception that stays safe when any vehicle may lie."""
