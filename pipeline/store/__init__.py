"""Finished work: folders on a disk or an object store, records, and where they fall in a grid."""
