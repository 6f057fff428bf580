"""The Thrift service and its client."""
