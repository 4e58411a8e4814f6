"""The job API and the explorer page. The server itself never traces or integrates a model."""
