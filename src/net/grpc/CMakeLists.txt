kith_library(grpc kith_base kith_runtime gRPC::grpc++ ZLIB::ZLIB)
