kith_library(host kith_grpc kith_calls kith_net kith_security kith_health_proto
  gRPC::grpc++_reflection)
