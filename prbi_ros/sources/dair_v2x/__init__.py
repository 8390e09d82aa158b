"""Recordings in the layout of DAIR-V2X-C: one real car and one real roadside unit."""
