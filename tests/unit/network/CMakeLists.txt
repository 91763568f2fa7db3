kith_test(network kith_client kith_host)
