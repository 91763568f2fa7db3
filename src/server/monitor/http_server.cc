#include "server/monitor/http_server.h"

#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/read_until.hpp>
#include <boost/asio/ssl.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <deque>
#include <thread>

#include "base/ids.h"
#include "base/limits.h"
#include "runtime/process.h"
#include "runtime/threads.h"

namespace kith {
namespace {

namespace asio = boost::asio;
namespace http = boost::beast::http;
using Tcp = asio::ip::tcp;
using AsioError = boost::system::error_code;

// Beyond this many connections, or this share of the process's descriptors, the oldest is closed to
// make room.
constexpr size_t kMaxHttpConnections = 256;
constexpr size_t kHttpDescriptorShare = 16;
constexpr size_t kMaxHttpHeaderBytes = 16 * kKiB;
constexpr std::chrono::seconds kMaxHttpConnectionTime{15};
constexpr std::chrono::milliseconds kAcceptPause{100};

// Nothing may be loaded from elsewhere or run from within the page, whatever text it shows.
constexpr char kFixedHeaders[] =
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors "
    "'none'\r\n"
    "X-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\nAllow: GET, HEAD\r\nConnection: "
    "close\r\n";

class HttpExchange : public std::enable_shared_from_this<HttpExchange> {
 public:
  HttpExchange(Tcp::socket socket, asio::ssl::context& context, bool secure,
               HttpServer::Handler& handler)
      : stream_(std::move(socket), context),
        timer_(stream_.get_executor(), kMaxHttpConnectionTime),
        secure_(secure),
        handler_(handler) {}

  void Start() {
    timer_.async_wait([weak = weak_from_this()](AsioError error) {
      if (const auto self = weak.lock(); self && !error) self->HangUp();
    });
    if (!secure_) return Read();
    stream_.async_handshake(asio::ssl::stream_base::server,
                            [self = shared_from_this()](AsioError error) {
                              if (!error) self->Read();
                            });
  }

  void HangUp() {
    AsioError ignored;
    std::ignore = stream_.next_layer().close(ignored);
  }

 private:
  void Read() {
    const auto then = [self = shared_from_this()](AsioError error, size_t /*bytes*/) {
      if (!error) self->Parse();
      if (error == asio::error::not_found)
        self->Write({.status = 431, .body = "the request is too long\n"});
    };
    const auto buffer = asio::dynamic_buffer(text_, kMaxHttpHeaderBytes);
    secure_ ? asio::async_read_until(stream_, buffer, "\r\n\r\n", then)
            : asio::async_read_until(stream_.next_layer(), buffer, "\r\n\r\n", then);
  }

  void Parse() {
    http::request_parser<http::empty_body> parser;
    parser.header_limit(kMaxHttpHeaderBytes);
    AsioError error;
    parser.put(asio::buffer(text_), error);
    if (!parser.is_header_done())
      return Write({.status = 400, .body = "the request is malformed\n"});
    const auto& request = parser.get();
    wants_body_ = request.method() != http::verb::head;
    if (wants_body_ && request.method() != http::verb::get)
      return Write({.status = 405, .body = "nothing can be changed here\n"});
    const std::string target(request.target());
    const size_t mark = std::min(target.find('?'), target.size());
    handler_(
        {target.substr(0, mark), target.substr(std::min(mark + 1, target.size())),
         std::string(request[http::field::host]), std::string(request[http::field::authorization])},
        [self = shared_from_this()](HttpResponse response) {
          asio::post(self->stream_.get_executor(),
                     [self, response = std::move(response)] { self->Write(response); });
        });
  }

  void Write(const HttpResponse& response) {
    text_ = fmt::format("HTTP/1.1 {} {}\r\nContent-Type: {}\r\nContent-Length: {}\r\n{}{}\r\n{}",
                        response.status,
                        std::string(http::obsolete_reason(http::int_to_status(response.status))),
                        response.content_type, response.body.size(), kFixedHeaders,
                        response.status == 401
                            ? "WWW-Authenticate: Basic realm=\"Kith: the password is a token\"\r\n"
                            : "",
                        wants_body_ ? response.body : "");
    const auto then = [self = shared_from_this()](AsioError /*error*/, size_t /*bytes*/) {};
    secure_ ? asio::async_write(stream_, asio::buffer(text_), then)
            : asio::async_write(stream_.next_layer(), asio::buffer(text_), then);
  }

  asio::ssl::stream<Tcp::socket> stream_;
  asio::steady_timer timer_;
  const bool secure_;
  HttpServer::Handler& handler_;
  std::string text_;
  bool wants_body_ = true;
};

class AsioHttpServer final : public HttpServer {
 public:
  AsioHttpServer(Address address, Handler handler)
      : address_(std::move(address)), handler_(std::move(handler)) {}
  ~AsioHttpServer() override { Stop(); }

  // Throws on failure, as Asio does.
  void Listen(const Tls& tls) {
    secure_ = tls.enabled();
    if (secure_) {
      SSL_CTX_set_min_proto_version(tls_.native_handle(), TLS1_2_VERSION);
      tls_.use_certificate_chain(asio::buffer(tls.certificate));
      tls_.use_private_key(asio::buffer(tls.key), asio::ssl::context::pem);
    }
    acceptor_ = Tcp::acceptor(io_, Tcp::resolver(io_)
                                       .resolve(address_.host, std::to_string(address_.port))
                                       .begin()
                                       ->endpoint());
    address_.port = acceptor_.local_endpoint().port();
    Accept();
    thread_ = std::thread([this] {
      NameThisThread("kith-http");
      io_.run();
    });
  }

  const Address& address() const override { return address_; }

  void Stop() override {
    io_.stop();
    if (thread_.joinable()) thread_.join();
  }

 private:
  void Accept() {
    acceptor_.async_accept([this](AsioError error, Tcp::socket socket) {
      if (error) {  // Most likely the process is out of descriptors.
        pause_.expires_after(kAcceptPause);
        pause_.async_wait([this](AsioError /*error*/) { Accept(); });
        return;
      }
      MakeRoom();
      const auto exchange =
          std::make_shared<HttpExchange>(std::move(socket), tls_, secure_, handler_);
      exchanges_.push_back(exchange);
      exchange->Start();
      Accept();
    });
  }

  void MakeRoom() {
    std::erase_if(exchanges_, [](const auto& exchange) { return exchange.expired(); });
    const size_t most =
        std::clamp<size_t>(OpenFileLimit() / kHttpDescriptorShare, 1, kMaxHttpConnections);
    for (; exchanges_.size() >= most; exchanges_.pop_front()) {
      if (const auto oldest = exchanges_.front().lock()) oldest->HangUp();
    }
  }

  Address address_;
  Handler handler_;
  bool secure_ = false;
  asio::ssl::context tls_{asio::ssl::context::tls_server};
  std::deque<std::weak_ptr<HttpExchange>> exchanges_;  // Oldest first.
  asio::io_context io_{1};
  Tcp::acceptor acceptor_{io_};
  asio::steady_timer pause_{io_};
  std::thread thread_;
};

}  // namespace

StatusOr<std::unique_ptr<HttpServer>> HttpServer::Start(const Address& address, const Tls& tls,
                                                        Handler handler) {
  auto server = std::make_unique<AsioHttpServer>(address, std::move(handler));
  try {
    server->Listen(tls);
  } catch (const boost::system::system_error& error) {
    return FailedPrecondition("cannot serve HTTP on {}: {}", Printable(address.ToString()),
                              error.code().message());
  }
  return server;
}

}  // namespace kith
