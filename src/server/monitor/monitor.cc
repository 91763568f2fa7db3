#include "server/monitor/monitor.h"

#include <absl/strings/escaping.h>
#include <absl/strings/str_split.h>
#include <google/protobuf/util/json_util.h>

#include "runtime/threads.h"
#include "server/monitor/prometheus_text.h"

namespace kith {
namespace {

struct PageFile {
  std::string_view path;
  const char* content_type;
  const char* text;
};

constexpr std::array kPageFiles = {PageFile{
                                       "/",
                                       "text/html; charset=utf-8",
#include "page/console.html.inc"
                                   },
                                   PageFile{
                                       "/console.css",
                                       "text/css; charset=utf-8",
#include "page/console.css.inc"
                                   },
                                   PageFile{
                                       "/console.js",
                                       "text/javascript; charset=utf-8",
#include "page/console.js.inc"
                                   }};

HttpResponse TextResponse(unsigned status, std::string_view text) {
  return {.status = status, .body = Printable(text) + '\n'};
}

HttpResponse JsonResponse(const google::protobuf::Message& message) {
  google::protobuf::util::JsonPrintOptions options;
  options.always_print_primitive_fields = true;
  options.preserve_proto_field_names = true;
  HttpResponse response{.content_type = "application/json"};
  if (google::protobuf::util::MessageToJsonString(message, &response.body, options).ok())
    return response;
  return TextResponse(500, "the answer cannot be written as JSON");
}

// The value of a parameter of a URL's query; empty if it is absent.
std::string QueryValue(const std::string& query, const std::string& name) {
  for (absl::string_view pair : absl::StrSplit(query, '&')) {
    if (!absl::ConsumePrefix(&pair, name + '=')) continue;
    std::string value;
    for (size_t i = 0; i < pair.size(); ++i) {
      const bool is_escape = pair[i] == '%' && i + 2 < pair.size() &&
                             absl::ascii_isxdigit(pair[i + 1]) && absl::ascii_isxdigit(pair[i + 2]);
      value += is_escape ? absl::HexStringToBytes(pair.substr(i + 1, 2))
                         : std::string(1, pair[i] == '+' ? ' ' : pair[i]);
      i += is_escape ? 2 : 0;
    }
    return value;
  }
  return "";
}

bool NamesLoopback(const std::string& host) {
  StatusOr<Address> address = ParseAddress(host);
  if (!address.ok()) address = ParseAddress(host + ":80");
  return host.empty() || (address.ok() && address->IsLoopback());
}

}  // namespace

StatusOr<std::unique_ptr<Monitor>> Monitor::Start(const Address& address, const Tls& tls,
                                                  std::shared_ptr<const Tokens> tokens) {
  auto monitor = std::make_unique<Monitor>();
  monitor->tokens_ = std::move(tokens);
  monitor->is_loopback_ = address.IsLoopback();
  KITH_ASSIGN_OR_RETURN(
      monitor->server_,
      HttpServer::Start(address, tls, std::bind_front(&Monitor::OnRequest, monitor.get())));
  monitor->url_ = fmt::format("{}://{}/", tls.enabled() ? "https" : "http",
                              monitor->server_->address().ToString());
  return monitor;
}

void Monitor::Watch(Subjects subjects) {
  subjects_ = std::move(subjects);
  RunAndWait(*subjects_.executor, [this] {
    if (subjects_.service != nullptr) view_.emplace(*subjects_.executor, *subjects_.service);
  });
  watching_ = true;
}

std::optional<HttpResponse> Monitor::Refusal(const HttpRequest& request) const {
  // The Host header is checked, or any web page could read the console by pointing a name of its
  // own at this machine.
  if (!tokens_->required() && is_loopback_ && !NamesLoopback(request.host)) {
    return TextResponse(403, "without tokens, this port answers only to localhost");
  }
  const StatusOr<Principal> caller = tokens_->Identify(request.authorization);
  if (!caller.ok()) return TextResponse(401, MessageOf(caller.status()));
  const Status allowed = caller->Check(Right::kRead, "this page");
  if (!allowed.ok()) return TextResponse(403, MessageOf(allowed));
  return std::nullopt;
}

void Monitor::OnRequest(HttpRequest request, HttpRespond respond) {
  if (request.path == "/healthz") return respond(TextResponse(200, "alive"));
  if (request.path == "/readyz" && watching_ && !subjects_.is_hearing())
    return respond(TextResponse(503, "not ready: out of descriptors for connections"));
  if (request.path == "/readyz")
    return respond(ready_ ? TextResponse(200, "ready") : TextResponse(503, "not ready"));
  // The caller is checked before any other path is looked at, so that no route can be left open.
  if (std::optional<HttpResponse> refusal = Refusal(request)) return respond(*std::move(refusal));
  if (!watching_) return respond(TextResponse(503, "starting"));
  subjects_.executor->Post(
      [this, request = std::move(request), respond = std::move(respond)]() mutable {
        Route(request, std::move(respond));
      });
}

void Monitor::Route(const HttpRequest& request, HttpRespond respond) {
  if (request.path == "/metrics") return Collect(0, {}, std::move(respond));
  if (!view_)
    return respond(TextResponse(
        404, "the console is on the front ends; the routes here are: /healthz /readyz /metrics"));
  for (const PageFile& file : kPageFiles) {
    if (request.path == file.path)
      return respond({.content_type = file.content_type, .body = file.text});
  }
  if (request.path == "/api/overview") {
    return view_->GetOverview(
        [respond = std::move(respond)](const wire::ConsoleOverview& overview) mutable {
          respond(JsonResponse(overview));
        });
  }
  if (request.path != "/api/user") {
    return respond(TextResponse(404,
                                "the routes here are: /healthz /readyz /metrics / /console.css "
                                "/console.js /api/overview /api/user"));
  }
  view_->LookUp(QueryValue(request.query, "id"),
                [respond = std::move(respond)](const StatusOr<wire::ConsoleUser>& user) mutable {
                  if (user.ok()) return respond(JsonResponse(*user));
                  const Status& error = user.status();
                  respond(TextResponse(absl::IsNotFound(error)          ? 404
                                       : absl::IsInvalidArgument(error) ? 400
                                                                        : 503,
                                       MessageOf(error)));
                });
}

void Monitor::Collect(size_t next_source, Metrics metrics, HttpRespond respond) {
  if (next_source < subjects_.sources.size()) {
    return subjects_.sources[next_source].executor->Post(
        [this, next_source, metrics = std::move(metrics), respond = std::move(respond)]() mutable {
          subjects_.sources[next_source].report(metrics);
          subjects_.executor->Post([this, next_source, metrics = std::move(metrics),
                                    respond = std::move(respond)]() mutable {
            Collect(next_source + 1, std::move(metrics), std::move(respond));
          });
        });
  }
  if (!view_)
    return respond({.content_type = kPrometheusContentType, .body = ToPrometheusText(metrics)});
  view_->GetOverview([metrics = std::move(metrics),
                      respond = std::move(respond)](const wire::ConsoleOverview& overview) mutable {
    ReportCluster(overview, metrics);
    respond({.content_type = kPrometheusContentType, .body = ToPrometheusText(metrics)});
  });
}

}  // namespace kith
