// A small HTTP server for GET and HEAD, on a thread of its own, with one request a connection.
#pragma once

#include <memory>
#include <string>

#include "base/executor.h"
#include "base/status.h"
#include "base/tls.h"
#include "net/grpc/address.h"

namespace kith {

struct HttpRequest {
  std::string path;
  std::string query;  // After the question mark, still escaped.
  std::string host;
  std::string authorization;
};

struct HttpResponse {
  unsigned status = 200;
  std::string content_type = "text/plain; charset=utf-8";
  std::string body;
};

using HttpRespond = Callback<HttpResponse>;

class HttpServer {
 public:
  // Runs on the server's thread. Any thread may respond, for as long as the server lasts.
  using Handler = Callback<HttpRequest, HttpRespond>;

  // With `tls` enabled it speaks only HTTPS. FailedPrecondition if the address cannot be had.
  static StatusOr<std::unique_ptr<HttpServer>> Start(const Address& address, const Tls& tls,
                                                     Handler handler);
  virtual ~HttpServer() = default;

  // The listening address, with the port that was bound.
  virtual const Address& address() const = 0;
  // Stops serving: the handler does not run afterwards. The destructor does the same.
  virtual void Stop() = 0;
};

}  // namespace kith
