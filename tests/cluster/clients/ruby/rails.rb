# ruby rails.rb HOST PORT: Rails's cache store, Rack::Attack and redis-rb. Prints what they saw.

require "active_support"
require "active_support/cache"
require "active_support/core_ext/numeric/time"
require "json"
require "rack/attack"

url = "redis://#{ARGV[0]}:#{ARGV[1]}"
raising = ->(exception:, **) { raise exception }
cache = ActiveSupport::Cache::RedisCacheStore.new(url: url, error_handler: raising)
users = (0...300).to_h { |number| ["user:#{number}", number] }
computed = 0
seen = { fetched: Array.new(2) { cache.fetch("page", expires_in: 600) { computed += 1 } } }
cache.write_multi(users)
seen[:read] = cache.read_multi(*users.keys).size
cache.delete_matched("user:1*")
seen["after deleting"] = cache.read_multi(*users.keys).size

Rack::Attack.cache.store = cache
Rack::Attack.throttle("all", limit: 25, period: 10**9) { "user" }
app = Rack::MockRequest.new(Rack::Attack.new(->(_) { [200, {}, []] }))
seen[:admitted] = 100.times.count { app.get("/").ok? }

Array.new(4) do
  Thread.new(Redis.new(url: url)) do |redis|
    25.times do
      nil until redis.watch("n") { (n = redis.get("n").to_i) && redis.multi { _1.set("n", n + 1) } }
    end
  end
end.each(&:join)
seen[:watched] = Redis.new(url: url).get("n").to_i
puts JSON.generate(seen)
