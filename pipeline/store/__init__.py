"""Storage of finished work: folders on a disk or an object store, records, and their catalog."""
