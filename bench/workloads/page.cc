#include "bench/workloads/page.h"

#include "base/ids.h"
#include "bench/harness/progress.h"

namespace kith::bench {
namespace {

enum PageOperation : size_t { kPageOperation, kPostOperation, kLikeOperation };

// Returns how many pages it has compared with `data`; DataLoss if one differs.
StatusOr<size_t> CheckPages(HomePages& store, const PageData& data) {
  const size_t users = data.feeds().users();
  const size_t samples = std::min(kCheckedFeeds, users);
  std::vector<std::vector<PageRow>> pages(samples);
  KITH_RETURN_IF_ERROR(RunAll(samples, kUntimedFeedsInFlight, [&](uint64_t sample, Done done) {
    const UserNumber user = sample * users / samples;
    store.Read(user, &pages[sample], [&, sample, user, done](const Status& status, const auto&) {
      if (!status.ok() || std::exchange(pages[sample], {}) == data.Page(user)) return done(status);
      done(DataLoss("the page of {} is wrong", Quote(data.feeds().graph().users[user])));
    });
  }));
  return samples;
}

class PageLoad {
 public:
  PageLoad(HomePages& store, const PageData& data, double zipf, double post_share,
           double like_share)
      : store_(store),
        data_(data),
        post_share_(post_share),
        like_share_(like_share),
        readers_(data.feeds().users(), zipf, data.feeds().options().seed),
        random_(~data.feeds().options().seed) {}

  void Start(Done done) {
    const double draw = random_.Fraction();
    if (draw >= post_share_ + like_share_) return ReadPage(done);
    const UserNumber user = random_.Below(data_.feeds().users());
    const bool is_post = draw < post_share_;
    const auto written = [this, is_post, done](const Status& status) {
      if (status.ok()) ++(is_post ? counts_.posts : counts_.likes);
      done(status, is_post ? kPostOperation : kLikeOperation);
    };
    if (!is_post) return store_.Like(user, data_.PickPost(random_), written);
    store_.Write({user, WallMillisNow(), RandomText(random_, data_.feeds().options().post_bytes)},
                 written);
  }

  void ResetCounts() { counts_ = {}; }
  Figures CountFigures() const {
    return {{"feeds", counts_.pages},
            {"writes", counts_.posts},
            {"likes", counts_.likes},
            {"remote_reads", counts_.read.remote_reads},
            {"items_per_feed", Ratio(counts_.read.items, counts_.pages)},
            {"text_bytes_per_feed", Ratio(counts_.read.bytes, counts_.pages)},
            {"reactions_per_feed", Ratio(counts_.read.reactions, counts_.pages)},
            {"liked_per_feed", Ratio(counts_.read.liked, counts_.pages)}};
  }

 private:
  struct Counts {
    uint64_t pages = 0;
    uint64_t posts = 0;
    uint64_t likes = 0;
    PageSummary read;
  };

  void ReadPage(Done done) {
    store_.Read(readers_.Pick(random_), nullptr,
                [this, done](const Status& status, const PageSummary& page) {
                  if (status.ok()) {
                    ++counts_.pages;
                    counts_.read += page;
                  }
                  done(status, kPageOperation);
                });
  }

  HomePages& store_;
  const PageData& data_;
  const double post_share_;
  const double like_share_;
  const ZipfianChoice readers_;
  Random random_;
  Counts counts_;
};

}  // namespace

StatusOr<Report> ComparePages(const std::vector<std::string>& systems, const SystemOptions& servers,
                              const FeedOptions& feed, const PageLoadOptions& options) {
  if (feed.posts.posts == 0) return InvalidArgument("pages need posts: --posts must be at least 1");
  if (std::ranges::max(feed.write_shares) + options.like_share > 1)
    return InvalidArgument("--write-share and --like-share are over 1 together");
  KITH_ASSIGN_OR_RETURN(const FeedData feeds, MakeFeedData(feed));
  const PageData data(feeds, options.data);
  Report report = NewFeedReport(feeds, feed);
  Append(report.figures, {{"reactions", uint64_t{data.reactions().size()}},
                          {"hidings", uint64_t{data.hidings().size()}},
                          {"like_share", options.like_share},
                          {"like_zipf", options.data.like_zipf}});
  KITH_RETURN_IF_ERROR(
      ForEachSystem(systems, servers, [&](const std::string& name, System& system) -> Status {
        KITH_ASSIGN_OR_RETURN(const auto store, system.LoadPages(data));
        AwaitIdle(system.Processes());
        KITH_ASSIGN_OR_RETURN(const size_t checked, CheckPages(*store, data));
        KITH_RETURN_IF_ERROR(FirstPass(feeds, feed, [&](uint64_t user, Done done) {
          store->Read(user, nullptr,
                      [done](const Status& status, const PageSummary&) { done(status); });
        }));
        const size_t first = report.tables[0].rows.size();
        for (const double post_share : feed.write_shares) {
          PageLoad load(*store, data, feed.zipf, post_share, options.like_share);
          MeasureRuns({{"name", name}, {"write_share", post_share}}, {"feed", "post", "like"}, load,
                      system.Processes(), feed.timing, report);
        }
        return AddFootprint(system, checked, std::span(report.tables[0].rows).subspan(first));
      }));
  KeepMedianRates(report);
  return report;
}

}  // namespace kith::bench
