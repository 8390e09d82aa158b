"""V2X-Sim in its raw nuScenes layout."""
