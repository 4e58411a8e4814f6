"""The Python front: what `sweep/__init__.py` exports."""
