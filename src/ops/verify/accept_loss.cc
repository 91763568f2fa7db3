// The front end's part of AcceptLoss. The leader has the lost users go on from their best copies;
// then, if any user has ever been through a loss, every user's halves are read and the lone ones
// mended.
//
// It keeps nothing between calls. If time runs out or a user cannot be reached, it answers with a
// cursor to go on from. Every step may be repeated, so a call without a cursor also finishes what
// an interrupted one began.
#include <deque>

#include "calls/cursor.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "cluster/front_end_call.h"
#include "ops/verify/lone_halves.h"

namespace kith {
namespace {

constexpr uint32_t kUsersListedAtOnce = 1024;
// Each of these users holds one page in memory, which may be 3 MiB.
constexpr size_t kUsersMendedAtOnce = 64;
// Work stops this long before the deadline, or a quarter of a short call, so that the cursor
// arrives.
constexpr Duration kTimeToAnswer = std::chrono::seconds(1);
constexpr std::string_view kLossScope = "accept loss";
// Separates the directory's cursor from ScanUser's, within the call's cursor. EncodeCursor never
// writes it.
constexpr char kCursorSeparator = '.';

// How far the walk over the directory has got: what the call's cursor holds.
struct Bookmark {
  // False while the walk is only looking for a user that has been through a loss. Once it has found
  // one, it starts again from the first user, and mends.
  bool mending = false;
  // The users before this one are done, and so is this one unless `scan_cursor` is set.
  std::string user;
  std::string scan_cursor;
};

std::string EncodeBookmark(const Bookmark& bookmark) {
  return EncodeCursor({.number = bookmark.mending, .text = bookmark.user}, kLossScope) +
         kCursorSeparator + bookmark.scan_cursor;
}

StatusOr<Bookmark> DecodeBookmark(const std::string& text) {
  const size_t separator = text.find(kCursorSeparator);
  KITH_ASSIGN_OR_RETURN(Cursor cursor, DecodeCursor(text.substr(0, separator), kLossScope));
  if (separator == text.npos || text.size() > kMaxCursorBytes || !IsUtf8(cursor.text)) {
    return Because(v1::Error::BAD_CURSOR, InvalidArgument("the cursor is damaged"));
  }
  return Bookmark{cursor.number != 0, std::move(cursor.text), text.substr(separator + 1)};
}

class Acceptance : public std::enable_shared_from_this<Acceptance> {
 public:
  Acceptance(Router& router, Instant deadline, Callback<StatusOr<v1::AcceptLossResponse>> done)
      : router_(router),
        deadline_(deadline),
        stop_at_(deadline - std::min(kTimeToAnswer, (deadline - router.executor().Now()) / 4)),
        done_(std::move(done)) {}

  void AskLeader(bool dry_run) {
    wire::Call call;
    call.mutable_request()->mutable_accept_loss()->set_dry_run(dry_run);
    router_.CallManager(DirectoryClient::Whom::kLeader, std::move(call), deadline_,
                        [self = shared_from_this(), dry_run](const wire::Reply& reply) {
                          self->OnLeader(reply, dry_run);
                        });
  }

  void Resume(Bookmark bookmark) {
    bookmark_ = std::move(bookmark);
    if (bookmark_.scan_cursor.empty()) return ListUsers();
    users_.push_back({bookmark_.user, bookmark_.scan_cursor});
    Advance();
  }

 private:
  struct ListedUser {
    std::string id;
    std::string scan_cursor;  // Where the user's next page starts.
    bool done = false;
  };

  void OnLeader(const wire::Reply& reply, bool dry_run) {
    if (reply.code() != 0) return done_(StatusOfReply(reply));
    response_ = Decode<v1::Response>(reply.response()).accept_loss();
    if (dry_run) return done_(std::move(response_));
    Resume({.mending = response_.from_replica() + response_.emptied() > 0});
  }

  void ListUsers() {
    if (router_.executor().Now() >= stop_at_) return Stop(MendingIsOutOfTime());
    wire::Call call;
    call.mutable_list_entries()->set_after(bookmark_.user);
    call.mutable_list_entries()->set_limit(kUsersListedAtOnce);
    router_.CallManager(
        DirectoryClient::Whom::kAnyManager, std::move(call), MendingDeadline(router_, stop_at_),
        [self = shared_from_this()](const wire::Reply& reply) { self->OnUsers(reply); });
  }

  void OnUsers(const wire::Reply& reply) {
    if (reply.code() != 0) return Stop(StatusOfReply(reply));
    more_users_ = reply.list_entries().more();
    for (const wire::Entry& entry : reply.list_entries().entries()) {
      if (bookmark_.mending) {
        users_.push_back({entry.user()});
      } else if (entry.salvaged() == 0) {
        bookmark_.user = entry.user();
      } else {
        return Resume({.mending = true});
      }
    }
    Advance();
  }

  // Moves the bookmark past what is done, and starts whatever comes next.
  void Advance() {
    for (; !users_.empty() && users_.front().done; users_.pop_front(), --started_) {
      bookmark_ = {true, users_.front().id};
    }
    if (!users_.empty() && !users_.front().scan_cursor.empty()) {
      bookmark_ = {true, users_.front().id, users_.front().scan_cursor};
    }
    while (obstacle_.ok() && started_ < users_.size() && pages_in_flight_ < kUsersMendedAtOnce) {
      MendNextPage(users_[started_++]);
    }
    if (pages_in_flight_ > 0) return;
    if (!obstacle_.ok()) return Stop(obstacle_);
    more_users_ ? ListUsers() : done_(std::move(response_));
  }

  // `user` stays where it is in `users_` until it is done.
  void MendNextPage(ListedUser& user) {
    ++pages_in_flight_;
    MendPage(router_, user.id, user.scan_cursor, stop_at_,
             [self = shared_from_this(), &user](MendedPage page) {
               self->OnPage(user, std::move(page));
             });
  }

  void OnPage(ListedUser& user, MendedPage page) {
    --pages_in_flight_;
    response_.set_edges_mended(response_.edges_mended() + page.edges);
    obstacle_.Update(page.status);
    if (page.status.ok()) {
      user.scan_cursor = std::move(page.next);
      user.done = user.scan_cursor.empty();
      if (!user.done && obstacle_.ok()) MendNextPage(user);
    }
    Advance();
  }

  // Ends the call before the walk's end.
  void Stop(const Status& cause) {
    const bool may_pass = absl::IsUnavailable(cause) || absl::IsDeadlineExceeded(cause) ||
                          absl::IsResourceExhausted(cause);
    if (!may_pass) return done_(cause);
    response_.set_cursor(EncodeBookmark(bookmark_));
    response_.set_stopped_by(std::string(MessageOf(cause)));
    done_(std::move(response_));
  }

  Router& router_;
  const Instant deadline_;
  const Instant stop_at_;
  Callback<StatusOr<v1::AcceptLossResponse>> done_;
  v1::AcceptLossResponse response_;
  Bookmark bookmark_;
  // The listed users that the bookmark has not passed. The first `started_` have been taken up.
  std::deque<ListedUser> users_;
  size_t started_ = 0;
  bool more_users_ = true;  // Whether the directory goes on after them.
  size_t pages_in_flight_ = 0;
  Status obstacle_;  // The first error of a page. No page is started after it.
};

}  // namespace

void Serve(FrontEndCall& front, const v1::AcceptLossRequest& call) {
  const auto acceptance = std::make_shared<Acceptance>(
      front.router(), front.deadline(),
      [&front](const StatusOr<v1::AcceptLossResponse>& response) { front.End(response); });
  if (call.dry_run() || call.cursor().empty()) return acceptance->AskLeader(call.dry_run());
  StatusOr<Bookmark> bookmark = DecodeBookmark(call.cursor());
  bookmark.ok() ? acceptance->Resume(*std::move(bookmark)) : front.Fail(bookmark.status());
}

}  // namespace kith
