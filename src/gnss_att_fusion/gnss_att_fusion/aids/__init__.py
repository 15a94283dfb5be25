"""The measurements that correct the filter, a module for each: when to fuse, what is measured, and the way back."""
