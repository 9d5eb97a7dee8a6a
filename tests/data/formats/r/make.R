# Writes the files beside it: TZ=Europe/Oslo Rscript make.R. All values are made up.
library(bit64)
saveRDS(data.frame(year = as.integer64(2000:2002), season = "annual", catch_kt = as.integer64(c(410, 578, 3000))),
        "capelin_landings.rds")
saveRDS(data.frame(year = 2000:2002, index = as.integer64(c(5e9, NA, 7)), wait = as.difftime(c(90, NA, 30), units = "mins")),
        "own.rds")
days <- c("1984-01-01", "1984-07-01")
stations <- function(date) { frame <- data.frame(area = 1:2, temperature_c = c(3, 5)); frame$date <- date; frame }
saveRDS(list(station_temperature = stations(as.POSIXct(days))), "midnight.rds")
saveRDS(list(station_temperature = stations(as.POSIXct(paste(days, c("00:20", "23:40"))))), "clock.rds")
saveRDS(list(station_temperature = stations(as.POSIXct(days, tz = "Asia/Tokyo"))), "zoned.rds")
saveRDS(list(station_temperature = stations(strptime(days, "%Y-%m-%d"))), "calendar.rds")
saveRDS(list(station_temperature = stations(as.Date(days))), "date.rds")
