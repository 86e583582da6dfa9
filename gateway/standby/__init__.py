"""Active and standby gateways, elected through etcd (A9)."""
