"""What the routes that read share: filters, paging, masks and sums."""
